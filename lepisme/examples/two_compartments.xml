<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="two_compartments" name="Two compartments (Boulier et al. 2005)">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">
        Linear exchanges between two compartments, and a Michaelis-Menten exit from the first.
        k12, k21 and Ve have no value: they are to be estimated.
      </p>
    </notes>
    <listOfCompartments>
      <compartment id="body" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="x1" compartment="body" initialAmount="50"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="x2" compartment="body" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k12" constant="true"/>
      <parameter id="k21" constant="true"/>
      <parameter id="Ve" constant="true"/>
      <parameter id="ke" value="7" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="uptake" reversible="false">
        <listOfReactants>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k12</ci><ci>x1</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="release" reversible="false">
        <listOfReactants>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>k21</ci><ci>x2</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="excretion" reversible="false">
        <listOfReactants>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply><times/><ci>Ve</ci><ci>x1</ci></apply>
              <apply><plus/><ci>ke</ci><ci>x1</ci></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
